"""A stand-in for the Hugging Face hub on loopback, which takes uploads from the real client."""

import base64
import hashlib
import json
import re
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler

from tests.support.servers import Loopback

WRITER, READER = "hf_madeUpTokenThatWrites", "hf_madeUpTokenThatReads"
USER = "ada"
_REPOSITORY = re.compile(r"/api/(model|dataset)s/([^/]+/[^/]+)/?(.*)")
_LARGE = (".safetensors", ".parquet")  # These go through LFS, as on the hub.


@dataclass
class Repository:
    private: bool
    files: dict = field(default_factory=dict)
    commits: int = 0


class Hub(Loopback):
    """Knows two tokens of one user. While `failing` is set, it answers a commit with an error."""

    def __init__(self):
        self.repositories, self.requests, self.failing, self._blobs = {}, [], False, {}
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                token = self.headers.get("Authorization", "").removeprefix("Bearer ")
                outer.requests.append(path := self.path.partition("?")[0])
                status, answer = outer.answer(path, token, body)
                content = json.dumps(answer).encode()
                self.send_response(status)
                if status == 404:
                    self.send_header("X-Error-Code", "RepoNotFound")
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

            do_POST = do_PUT = do_GET

            def log_message(self, *_):
                pass

        super().__init__(Handler)

    def serve_this_process(self, monkeypatch):
        """Point huggingface_hub here, in this process and its children, before it goes online."""
        from huggingface_hub import HfApi, constants

        monkeypatch.delenv("HUGGINGFACE_CO_STAGING", raising=False)
        monkeypatch.setenv("HF_ENDPOINT", self.url)
        monkeypatch.setenv("HF_TOKEN", WRITER)
        monkeypatch.setattr(constants, "ENDPOINT", self.url)  # It reads the variables only once.
        assert HfApi().endpoint == self.url
        for name, value in (("HF_HUB_DISABLE_XET", True), ("HF_HUB_OFFLINE", False)):
            monkeypatch.setenv(name, str(int(value)))
            monkeypatch.setattr(constants, name, value)

    def answer(self, path, token, body):
        if path.startswith("/blobs/"):
            self._blobs[hashlib.sha256(body).hexdigest()] = body
            return 200, {}
        if token not in (WRITER, READER):
            return 401, {"error": f"Invalid credentials: {token}"}
        if path in ("/api/whoami-v2", "/api/validate-yaml"):
            return 200, {"name": USER}
        if path.endswith("/info/lfs/objects/batch"):
            upload = {"actions": {"upload": {"href": f"{self.url}/blobs/new"}}}
            return 200, {"objects": [blob | upload for blob in json.loads(body)["objects"]]}
        if path == "/api/repos/create":
            return self._create(token, json.loads(body))
        found = _REPOSITORY.fullmatch(path)
        if not (repository := found and self.repositories.get((found[1], found[2]))):
            return 404, {"error": "Repository not found"}
        if not found[3]:
            files = [{"rfilename": name} for name in repository.files]
            return 200, {"id": found[2], "private": repository.private, "siblings": files}
        if token != WRITER or not found[2].startswith(f"{USER}/"):
            return 403, {"error": "You may not write to this repository"}
        if found[3] == "preupload/main":
            return 200, {"files": [_upload_mode(file) for file in json.loads(body)["files"]]}
        if found[3] == "commit/main":
            return self._commit(found[2], repository, body)
        return (200, {}) if found[3] == "auth-check/write" else (400, {"error": path})

    def _create(self, token, wish):
        if token != WRITER or wish["organization"] != USER:
            return 403, {"error": "You don't have the rights to create it under this namespace"}
        name = f"{USER}/{wish['name']}"
        private = wish.get("private") or wish.get("visibility") == "private"
        self.repositories[wish["type"], name] = Repository(private)
        return 200, {"url": f"{self.url}/{name}"}

    def _commit(self, name, repository, body):
        if self.failing:
            return 500, {"error": "Internal error"}
        for line in map(json.loads, body.splitlines()):
            change = line["value"]
            if line["key"] == "file":
                repository.files[change["path"]] = base64.b64decode(change["content"])
            elif line["key"] == "lfsFile":
                repository.files[change["path"]] = self._blobs[change["oid"]]
            elif line["key"] == "deletedFile":
                del repository.files[change["path"]]
        repository.commits += 1
        commit = f"{repository.commits:040}"
        return 200, {"commitUrl": f"{self.url}/{name}/commit/{commit}", "commitOid": commit}


def _upload_mode(file):
    mode = "lfs" if file["path"].endswith(_LARGE) else "regular"
    return {"path": file["path"], "uploadMode": mode, "shouldIgnore": False}
