# Posts JSON with urllib: post.py URL BODY
import os
import ssl
import sys
from urllib.request import Request, urlopen

context = ssl.create_default_context()
assert sys.version_info < (3, 13) or context.verify_flags & ssl.VERIFY_X509_STRICT
headers = {"Authorization": f"Bearer {os.environ['LINE_CHANNEL_ACCESS_TOKEN']}", "Content-Type": "application/json"}
print(urlopen(Request(sys.argv[1], sys.argv[2].encode(), headers), context=context).status, end="")
