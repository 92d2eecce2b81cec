"""A Django project with the usual production settings. Its webhook prints the link to an image."""
import sys
from wsgiref.simple_server import make_server

from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path

settings.configure(
    ROOT_URLCONF=__name__,
    SECRET_KEY="test",
    ALLOWED_HOSTS=["bot.example"],
    SECURE_SSL_REDIRECT=True,
    SECURE_PROXY_SSL_HEADER=("HTTP_X_FORWARDED_PROTO", "https"),
    MIDDLEWARE=["django.middleware.security.SecurityMiddleware", "django.middleware.common.CommonMiddleware"],
)


def callback(request):
    print("image", request.build_absolute_uri("/static/a.png"), flush=True)
    return HttpResponse()


urlpatterns = [path("callback", callback)]
server = make_server("127.0.0.1", 0, get_wsgi_application())
print("port", server.server_port, file=sys.stderr, flush=True)
server.serve_forever()
