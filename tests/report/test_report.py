import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support import line, plain_model, run, track

import multiscan
from multiscan.report import page as page_module
from multiscan.report.figure import draw
from multiscan.report.view import View

pytestmark = pytest.mark.usefixtures("swarm_files")
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
REPORT = (
    "report tracks.csv --detections detections.csv --model model.toml --truth truth.csv --cutoff 5"
)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=CHROMIUM, args=["--disable-background-networking"]
        )


@pytest.fixture
def show(browser):
    page, problems = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on(
        "request", lambda request: request.url.startswith("file:") or problems.append(request.url)
    )

    def open_report(name="report.html"):
        page.goto(Path(name).resolve().as_uri())
        page.wait_for_selector("#time:has-text('time')")
        return page

    yield open_report
    assert problems == []


def picture(page):
    return page.evaluate("new Promise(done => requestAnimationFrame(() => done(plan.toDataURL())))")


def test_the_page_can_be_explored(swarm, show):
    run("track detections.csv --model model.toml -o tracks.csv")
    assert run(REPORT).code == 0
    page, row = show(), pl.read_csv("tracks.csv").drop_nulls().row(40, named=True)
    assert "agree with the model" in page.inner_text("#check")
    assert "idf1" in page.inner_text("#scores")
    pictures = [picture(page)]

    page.fill("#scan", str(row["time"] - 1))
    pictures.append(picture(page))
    assert page.inner_text("#time") == f"time {row['time']}"
    x, y = page.evaluate("([x, y]) => [screenX(x), screenY(y)]", [row["x"], row["y"]])
    page.hover("#plan", position={"x": x, "y": y})
    assert f"input data row {row['detection']}," in page.inner_text("#tip")
    page.mouse.wheel(0, -300)
    page.wait_for_timeout(100)
    pictures.append(picture(page))
    page.click("#doubts button")
    pictures.append(picture(page))
    assert len(set(pictures)) == 4


def test_a_crossing_is_listed_and_a_sample_is_declared(show, monkeypatch):
    monkeypatch.setattr(page_module, "MOST_POINTS", 30)
    pl.concat(
        [line(21, (0, y), (1, -y / 10), noise=0.05) for y in (-1, 1)] + [line(21, (0, 50))]
    ).write_csv("detections.csv")
    multiscan.save_model(plain_model(), "model.toml")
    run("track detections.csv --model model.toml -o tracks.csv --report report.html")
    page = show()
    assert page.locator("#doubts button").count() == 1
    assert "1 detection in 3" in page.inner_text("#sample")


def test_users_text_stays_text(show):
    name = "</script><img src=x onerror=alert(1)>"
    pl.DataFrame({"track": [name] * 2, "time": [1, 2], "x": [0, 1], "y": [0, 1]}).write_csv(
        "<b>.csv"
    )
    assert run("report <b>.csv").code == 0
    page = show()
    assert page.inner_text("#title") == "<b>.csv"
    assert page.evaluate("[data.tracks.track[0], document.images.length]") == [name, 0]


def test_a_run_with_no_tracks_still_has_a_page(show):
    line(1).clear().write_csv("detections.csv")
    assert run("track detections.csv --model model.toml --report report.html").code == 0
    assert "no detections" in show().inner_text("#check")


@pytest.mark.parametrize(
    ("suffix", "start"),
    [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF"), ("html", b"<!doctype")],
)
def test_figures(swarm, suffix, start):
    result = track(swarm.detections, swarm.model)
    result.tracks.write_csv("tracks.csv")
    figure = result.plot(f"own.{suffix}", truth=swarm.truth)
    assert len(figure.axes[0].collections[-1].get_segments()) == result.tracks["track"].n_unique()
    assert run(f"{REPORT} -o made.{suffix}").code == 0
    assert all(Path(f"{name}.{suffix}").read_bytes().startswith(start) for name in ("own", "made"))


def test_the_page_shows_lineages_over_a_picture(show):
    from PIL import Image

    rows = [(1, t, 10.0 + t, 20.0, None) for t in range(4)]
    rows += [(n, t, 10.0 + t, 10.0 * n - 5, 1) for n in (2, 3) for t in range(4, 9)]
    pl.DataFrame(rows, ["track", "time", "x", "y", "parent"], orient="row").write_csv("tracks.csv")
    pixels = np.zeros((40, 60), np.uint16)
    pixels[:10, :30] = 900
    Image.fromarray(pixels).save("frame.tif")
    assert run("report tracks.csv --image frame.tif -o report.html").code == 0
    page = show()
    page.wait_for_function("picture.complete")
    picture(page)
    brightness = (
        "([x, y]) => plan.getContext('2d').getImageData(screenX(x), screenY(y), 1, 1).data[0]"
    )
    assert page.evaluate(brightness, [12, 4]) > 240 and page.evaluate(brightness, [12, 30]) < 15
    levels = {own["track"]: (own["level"], own["mother"]) for own in page.evaluate("data.trees")}
    assert levels == {1: (1, None), 2: (0.5, 1), 3: (1.5, 1)}
    page.click("#trees", position={"x": 250, "y": 15})
    picture(page)
    assert page.inner_text("#time") == "time 4"
    assert run("report tracks.csv --image frame.tif -o figure.png").code == 0
    assert "cannot read the image" in run("report tracks.csv --image model.toml -o r.html").err


@pytest.mark.parametrize("west", [-180, 0])
def test_a_line_is_broken_at_the_edge_of_a_world_map(west, show):
    longitudes = (20.0 * np.arange(30) + 5) % 360 + west
    orbit = pl.DataFrame({"track": 1, "time": range(30), "latitude": 1.0 * np.arange(30)})
    orbit = orbit.with_columns(longitude=longitudes)
    figure = draw(View.of(orbit, None, orbit))
    for lines in figure.axes[0].collections:
        [path] = lines.get_paths()
        steps = np.diff(path.vertices[:, 0])
        assert steps[np.isfinite(steps)].tolist() == [20] * 28

    orbit.write_csv("tracks.csv")
    assert run("report tracks.csv --truth tracks.csv --cutoff 5 -o report.html").code == 0
    strokes = """table => {
        const counts = [];
        const pen = { beginPath: () => counts.push(0), lineTo: () => counts[counts.length - 1]++ };
        drawLines({ ...pen, stroke() {} }, data[table], () => "", 1);
        return counts.filter(Boolean);
    }"""
    page = show()
    assert [page.evaluate(strokes, table) for table in ("tracks", "truth")] == [[18, 12]] * 2


def test_a_long_step_on_a_plane_is_drawn():
    leap = pl.DataFrame({"track": 1, "time": [0, 1], "x": [-170.0, 170.0], "y": 0.0})
    [path] = draw(View.of(leap, None, None)).axes[0].collections[0].get_paths()
    assert path.vertices.tolist() == [[-170, 0], [170, 0]]


@pytest.mark.parametrize(("west", "middle"), [(-180, 180), (0, 0)])
def test_a_short_track_over_the_edge_of_its_longitudes_is_drawn_whole(west, middle):
    whole = middle + np.arange(-5.0, 5.0)
    ship = pl.DataFrame({"track": 1, "time": range(10), "latitude": 0.0})
    view = View.of(ship.with_columns(longitude=(whole - west) % 360 + west), None, None)
    assert view.tracks["across"].to_list() == whole.tolist()


def test_a_second_sensors_detections_are_not_taken_for_clutter():
    sensors = [{"name": name, "clutter_rate": 0.1} for name in "ab"]
    model = plain_model(sensor=sensors, birth={"initial_count": 10})
    multiscan.simulate(model, scans=40)[0].write_csv("two.csv")
    multiscan.save_model(model, "two.toml")
    assert run("track two.csv --model two.toml -o both.csv").code == 0
    assert run("report both.csv --detections two.csv --model two.toml -o two.html").code == 0
    assert "called clutter" not in Path("two.html").read_text()
