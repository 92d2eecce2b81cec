"""A Flask app behind one web server, by ProxyFix. Its webhook prints the link to an image."""
import sys

from flask import Flask, url_for
from werkzeug.middleware.proxy_fix import ProxyFix
from werkzeug.serving import make_server

app = Flask(__name__)
app.wsgi_app = ProxyFix(app.wsgi_app, x_proto=1, x_host=1)


@app.post("/callback")
def callback():
    print("image", url_for("static", filename="a.png", _external=True), flush=True)
    return ""


server = make_server("127.0.0.1", 0, app)
print("port", server.server_port, file=sys.stderr, flush=True)
server.serve_forever()
