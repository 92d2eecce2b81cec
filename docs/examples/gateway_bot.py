"""An ordinary bot on line-bot-sdk, which knows nothing of line-signer. It echoes texts, and measures images."""

import os
from http.server import BaseHTTPRequestHandler, HTTPServer

from linebot.v3 import WebhookParser
from linebot.v3.exceptions import InvalidSignatureError
from linebot.v3.messaging import ApiClient, Configuration, MessagingApi, MessagingApiBlob
from linebot.v3.messaging import ReplyMessageRequest, TextMessage
from linebot.v3.webhooks import ImageMessageContent, MessageEvent, TextMessageContent

env = os.environ
client = ApiClient(Configuration(host=env["LINE_BASE_URL"], access_token=env["LINE_CHANNEL_ACCESS_TOKEN"]))
parser = WebhookParser(env["LINE_CHANNEL_SECRET"])


def answer(event):
    if isinstance(event.message, TextMessageContent):
        text = event.message.text
    elif isinstance(event.message, ImageMessageContent):
        text = f"{len(MessagingApiBlob(client).get_message_content(event.message.id))} bytes"
    else:
        return
    reply = ReplyMessageRequest(reply_token=event.reply_token, messages=[TextMessage(text=text)])
    MessagingApi(client).reply_message(reply)


class Webhooks(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        try:
            events = parser.parse(body, self.headers.get("X-Line-Signature", ""))
        except InvalidSignatureError:
            return self.send_error(401)
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()
        for event in events:
            if isinstance(event, MessageEvent):
                answer(event)


server = HTTPServer(("127.0.0.1", int(env.get("PORT", 3000))), Webhooks)
print("Listening", flush=True)
server.serve_forever()
