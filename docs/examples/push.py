"""Pushes a message, with Python's standard library alone. Usage: python3 push.py USER_ID TEXT"""

import json
import ssl
import sys
from os import environ
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import HTTPSHandler, ProxyHandler, Request, build_opener

SIGNER = environ["LINE_SIGNER_URL"].split(",")[0]
LINE = environ.get("LINE_SIGNER_LINE_URL", "https://api.line.me")
JSON = {"Content-Type": "application/json"}

tls = ssl.create_default_context(cafile=environ["LINE_SIGNER_CA"])
tls.load_cert_chain(environ["LINE_SIGNER_CERT"], environ["LINE_SIGNER_KEY"])
signer = build_opener(HTTPSHandler(context=tls), ProxyHandler({}))  # never through the egress proxy
line = build_opener()


def post(opener, url, body, headers):
    with opener.open(Request(url, body.encode(), headers), timeout=10) as reply:
        return json.load(reply)


def stateless_token():
    wanted = {"channel": environ["LINE_SIGNER_CHANNEL"], "token_exp": 60}
    assertion = post(signer, f"{SIGNER}/v1/assertions", json.dumps(wanted), JSON)
    form = {name: assertion[name] for name in ("client_assertion", "client_assertion_type")}
    form["grant_type"] = "client_credentials"
    return post(line, f"{LINE}/oauth2/v3/token", urlencode(form), {})["access_token"]


try:
    message = {"to": sys.argv[1], "messages": [{"type": "text", "text": sys.argv[2]}]}
    headers = {**JSON, "Authorization": f"Bearer {stateless_token()}"}
    post(line, f"{LINE}/v2/bot/message/push", json.dumps(message), headers)
except HTTPError as error:
    sys.exit(f"{error.url} answered {error.code}: {error.read(500)!r}")
