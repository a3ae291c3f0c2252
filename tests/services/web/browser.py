"""Real Chromium, which downloads nothing and can reach nothing but loopback."""

import os
import shutil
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


class Tab:
    """Acts as a user does, with real clicks and keys."""

    def __init__(self, driver):
        self.driver, self.run = driver, driver.execute_script

    def size(self, width, height, phone=False):
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": phone}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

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
