"""What the tests of the report's page share."""


def drawn(page):
    """The picture of each panel, once all changes are painted."""
    return page.evaluate("""() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(() =>
        done([...document.querySelectorAll("canvas")].map((canvas) => canvas.toDataURL())))))""")


def open_edge(page, source, target):
    page.evaluate("(ends) => chooseEdge(edgeOfKey(JSON.stringify(ends)))", [source, target])


def say(page, answer, layer):
    page.get_by_role("button", name=f"{answer}: {layer}", exact=True).click()


def download(page, path):
    with page.expect_download() as coming:
        page.click("#download")
    coming.value.save_as(path)
    return [line.rpartition(",mux/")[0] for line in path.read_text("utf-8-sig").splitlines()[1:]]


def on_screen(page, panel, edge, along=0.5):
    """The point in the window that lies so far `along` an edge, in one of the panels."""
    return page.evaluate(
        """([panel, edge, along]) => {
            const { canvas } = panels[panel];
            const box = canvas.getBoundingClientRect();
            const [a, b] = data.ends[edge].map((node) => pointsOf(canvas)[node]);
            return [box.left + a[0] + along * (b[0] - a[0]), box.top + a[1] + along * (b[1] - a[1])];
        }""",
        [panel, edge, along],
    )
