import socket
import subprocess
import sys
import time
import urllib.request

import pytest


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """A mock of S3 on loopback, with the bucket `results`."""
    s3fs = pytest.importorskip("s3fs")
    pytest.importorskip("moto")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    endpoint, no_file = f"http://127.0.0.1:{port}", str(tmp_path_factory.mktemp("aws") / "none")
    line = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": no_file,
        "AWS_SHARED_CREDENTIALS_FILE": no_file,
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch, subprocess.Popen(line, stderr=subprocess.DEVNULL) as server:
        try:
            patch.delenv("AWS_PROFILE", raising=False)
            for name, value in settings.items():
                patch.setenv(name, value)
            wait_for(endpoint, server)
            s3fs.S3FileSystem.clear_instance_cache()  # of an earlier module's mock
            files = s3fs.S3FileSystem(use_listings_cache=False)
            files.mkdir("results")
            yield files
        finally:
            server.terminate()


def wait_for(endpoint, server):
    while True:
        assert server.poll() is None
        try:
            return urllib.request.urlopen(endpoint, timeout=30).close()
        except OSError:
            time.sleep(0.1)
