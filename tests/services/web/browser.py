"""Real Chromium, which downloads nothing and can reach nothing but loopback."""

import contextlib
import os
import shutil
import threading
import time

import pytest

from tests import support

_FLAGS = (
    "--headless",
    "--no-sandbox",
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
)


def wait_until(condition):
    """Ask seldom: each question costs the browser far more than it costs the test."""
    return support.wait_until(lambda: condition() or time.sleep(0.2), 120)


def start_chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("needs Chromium: apt install chromium chromium-driver")
    os.environ.update(SE_AVOID_STATS="true", SE_OFFLINE="true")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in _FLAGS:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


class Pace:
    """Keeps simulated time from racing ahead of the browser."""

    def on_sample(self, observation):
        time.sleep(0.15)

    def on_event(self, event):
        pass


@contextlib.contextmanager
def turning(daemon):
    daemon.listen(Pace())
    thread = threading.Thread(target=daemon.run)
    thread.start()
    try:
        yield
    finally:
        daemon.stop()
        thread.join()


class Link:
    """The network between page and box. It notes each command, and can hold commands up."""

    def __init__(self, app):
        self._app, self.commands, self.flowing = app, [], threading.Event()
        self.flowing.set()

    def __call__(self, environ, start_response):
        if "/commands/" in environ["PATH_INFO"]:
            self.commands.append(environ["PATH_INFO"].rpartition("/")[2])
            self.flowing.wait()
        return self._app(environ, start_response)

    @contextlib.contextmanager
    def held(self):
        self.flowing.clear()
        yield
        self.flowing.set()


class Tab:
    """Acts as a user does, with real clicks and keys."""

    def __init__(self, driver):
        self.driver, self.run = driver, driver.execute_script

    def size(self, width, height, phone=False):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": phone}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": phone})

    def scheme(self, name):
        features = [{"name": "prefers-color-scheme", "value": name}]
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def find(self, selector):
        return wait_until(lambda: self.driver.find_elements("css selector", selector))[0]

    def text(self, selector):
        script = "const e = document.querySelector(arguments[0]);"
        return self.run(f"{script} return e?.checkVisibility() ? e.innerText : ''", selector)

    def shows(self, selector, words):
        wait_until(lambda: words in self.text(selector))

    def click(self, selector):
        target = self.find(selector)
        wait_until(lambda: target.is_displayed() and target.is_enabled())
        self.run("arguments[0].scrollIntoView({block: 'center'})", target)
        target.click()

    def centre(self, selector):
        """Scroll to an element, and return its middle and its width."""
        return self.run(
            """arguments[0].scrollIntoView({block: 'center'});
            const {x, y, width, height} = arguments[0].getBoundingClientRect();
            return [x + width / 2, y + height / 2, width];""",
            self.find(selector),
        )

    def double_click(self, selector):
        from selenium.webdriver import ActionChains

        target = self.find(selector)
        wait_until(lambda: target.is_displayed() and target.is_enabled())
        self.centre(selector)
        ActionChains(self.driver, duration=0).double_click(target).perform()

    def touch(self, *places):
        """Put a finger down at the first place, move it through the rest, and lift it."""
        for number, place in enumerate([*places, None]):
            kind = "touchEnd" if place is None else "touchMove" if number else "touchStart"
            points = [{"x": place[0], "y": place[1]}] if place else []
            touch = {"type": kind, "touchPoints": points}
            self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", touch)

    def keys(self, text):
        from selenium.webdriver import ActionChains

        ActionChains(self.driver).send_keys(text).perform()

    def drag(self, start, end):
        """Drag on the eye, between places in pixels of the virtual camera's 320 x 240 frame."""
        from selenium.webdriver import ActionChains

        eye = self.find("#eye")
        self.run("scrollTo(0, 0)")
        scale = eye.size["width"] / 320
        start, end = ([round(scale * (x - 160)), round(scale * (y - 120))] for x, y in (start, end))
        chain = ActionChains(self.driver, duration=0).move_to_element_with_offset(eye, *start)
        chain.click_and_hold().move_to_element_with_offset(eye, *end).release().perform()

    def pixels(self, canvas, rgb):
        """Count a canvas's pixels that are near a colour."""
        return self.run(
            """const [canvas, rgb] = [document.querySelector(arguments[0]), arguments[1]];
            if (!canvas.width || !canvas.height) return 0;
            // A copy, since Chromium warns when one canvas is read back again and again.
            const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext('2d');
            copy.drawImage(canvas, 0, 0);
            const {data} = copy.getImageData(0, 0, canvas.width, canvas.height);
            let count = 0;
            for (let at = 0; at < data.length; at += 4)
              count += data[at + 3] > 128 && rgb.every((v, n) => Math.abs(data[at + n] - v) < 30);
            return count;""",
            canvas,
            rgb,
        )

    def errors(self):
        """Return script errors and blocked content. A refused request is neither."""
        said = self.driver.get_log("browser")
        return [one for one in said if one["source"] not in ("network", "recommendation")]
