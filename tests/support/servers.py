"""A real HTTP server on loopback that answers as a test tells it to."""

import asyncio
import hashlib
import json
import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from experiments.demo.serve import request_in
from experiments.demo.teacher import SimulatedTeacher

HANG_UP = object()


def completion(text, finish="stop", tokens=(10, 5)):
    choice = {"message": {"content": text}, "text": text, "finish_reason": finish}
    usage = {"prompt_tokens": tokens[0], "completion_tokens": tokens[1]}
    return 200, {"choices": [choice], "usage": usage}


def simulated(body):
    """What the demo's teacher answers to a request."""
    reply = asyncio.run(SimulatedTeacher().reply(request_in(body)))
    return completion(reply.text, reply.finish, (reply.prompt_tokens, reply.completion_tokens))


def failure(status, message="no", **headers):
    return status, {"error": {"message": message}}, headers


def hub_file(content):
    """With the headers that the hub's client insists on."""
    return 200, content, {"ETag": hashlib.sha1(content).hexdigest(), "X-Repo-Commit": "a" * 40}


def unused_url():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"http://127.0.0.1:{listener.getsockname()[1]}"


class Loopback:
    """Serves `handler` on a free port inside a `with` block. `closing` is set when that ends."""

    def __init__(self, handler):
        class Http(ThreadingHTTPServer):
            request_queue_size = 256

        self._http, self.closing = Http(("127.0.0.1", 0), handler), threading.Event()
        self.url = f"http://127.0.0.1:{self._http.server_port}"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._http.shutdown()
        self._http.server_close()


class Server(Loopback):
    """POSTs take their answers from `script`, then from `on_post`. GETs take `on_get`'s."""

    def __init__(self):
        self.script, self.posts, self.headers, self.paths, self.deleted = [], [], [], [], []
        self.seen = []  # the path and the headers of every request, of any method
        self.routes = {}  # by path: takes a POST's headers and bytes, in place of all the above
        self.on_post = lambda body: completion("hello")
        self.on_get = lambda path: (200, {"data": []})
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.answer(outer.on_get(self.path))

            do_HEAD = do_GET

            def do_DELETE(self):
                outer.deleted.append(self.path)
                self.answer((200, {}))

            def do_POST(self):
                content = self.rfile.read(int(self.headers["Content-Length"]))
                if route := outer.routes.get(self.path.partition("?")[0]):
                    self.answer(route(self.headers, content))
                    return
                body = json.loads(content)
                outer.paths.append(self.path)
                outer.posts.append(body)
                outer.headers.append(self.headers)
                self.answer(outer.script.pop(0) if outer.script else outer.on_post(body))

            def answer(self, answer):
                outer.seen.append((self.path, self.headers))
                if answer is HANG_UP:
                    return
                status, body, headers = (*answer, {})[:3]
                content = body if isinstance(body, bytes) else json.dumps(body).encode()
                with suppress(ConnectionError):
                    self.send_response(status)
                    for name, value in {"Content-Type": "application/json", **headers}.items():
                        self.send_header(name.replace("_", "-"), value)
                    self.send_header("Content-Length", str(len(content)))
                    self.end_headers()
                    if self.command != "HEAD":
                        self.wfile.write(content)

            def log_message(self, *_):
                pass

        super().__init__(Handler)

    def hang(self, _):
        self.closing.wait()
        return HANG_UP
