"""The round trip of answers in Firefox. Playwright drives only a build of its own, so this speaks WebDriver."""

import shutil
import subprocess
import time

import pytest
import requests

from tests.helpers import frame

pytestmark = pytest.mark.slow


class Firefox:
    def __init__(self, address, downloads):
        self.address, self.downloads, self.http = address, downloads, requests.Session()
        self.http.trust_env = False
        preferences = {"browser.download.folderList": 2, "browser.download.dir": str(downloads)}
        options = {"args": ["-headless"], "prefs": preferences}
        session = self.send("session", capabilities={"alwaysMatch": {"moz:firefoxOptions": options}})
        self.address += f"/session/{session['sessionId']}"

    def send(self, command, **values):
        reply = self.http.post(f"{self.address}/{command}", json=values, timeout=120)
        assert reply.ok, reply.text
        return reply.json()["value"]

    def click(self, selector):
        (element,) = self.send("element", using="css selector", value=selector).values()
        self.send(f"element/{element}/click")

    def answer(self, ends, layer):
        """Say yes to this layer of the listed edge, and no to the rest."""
        self.click("#lists button")
        for _ in range(10):
            if self.text("#edge h3").split()[::2] != [*ends]:
                self.click("#next")
        self.click(f"[aria-label='Yes: {layer}']")
        self.click("#rest")

    def text(self, selector):
        script = "return document.querySelector(arguments[0]).innerText"
        return self.send("execute/sync", script=script, args=[selector])

    def download(self):
        path = self.downloads / "answers.csv"
        path.unlink(missing_ok=True)
        self.click("#download")
        for _ in range(600):
            if path.exists() and path.stat().st_size:
                break
            time.sleep(0.05)
        return path


@pytest.fixture
def firefox(tmp_path):
    if not shutil.which("geckodriver"):
        pytest.skip("Firefox and geckodriver are not on the PATH")
    with subprocess.Popen(["geckodriver", "--port", "0", "--websocket-port", "0"], stdout=subprocess.PIPE) as driver:
        try:
            browser = Firefox(f"http://{driver.stdout.readline().split()[-1].decode()}", tmp_path)
            yield browser
            browser.http.delete(browser.address, timeout=60)
        finally:
            driver.terminate()


@pytest.mark.parametrize("directed", [False, True])
def test_answers_last_until_the_network_holds_them(firefox, db, net, tmp_path, directed):
    def open_report_after(links):
        db.import_links(net, links, directed=directed)
        db.reconstruct(net)
        firefox.send("url", url=db.report(net, tmp_path / "report.html").as_uri())

    open_report_after(frame("source,target,layer a,b,tube b,c,tube c,d,bus a,d, b,d, d,e, a,e,"))
    firefox.answer("ad", "tube")
    firefox.download()
    firefox.answer("bd", "bus")
    firefox.answer("de", "tube")
    open_report_after(frame("source,target,layer d,e,bus e,f,"))
    assert firefox.text("#tally") == "2 edges answered, 1 since the download, 1 to settle."
    firefox.click("#kept .note button")

    first = firefox.http.get(f"{firefox.address}/window", timeout=60).json()["value"]
    firefox.send("window", handle=firefox.send("window/new", type="tab")["handle"])
    firefox.send("url", url=(tmp_path / "report.html").as_uri())
    firefox.answer("ae", "bus")
    firefox.send("window", handle=first)
    sheet = firefox.download()
    assert len(sheet.read_text("utf-8-sig").splitlines()) == 1 + 4 * 2
    open_report_after(sheet)
    assert firefox.text("#tally") == "0 edges answered."
