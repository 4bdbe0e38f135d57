"""What a reader does with a page, and sees on it."""

from selenium.webdriver import Keys
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait


def go(browser, address):
    browser.get("about:blank")
    browser.get(address)
    return address


def texts(browser, selector):
    """Once the page has had its answers."""
    found = """return document.querySelector('[aria-busy=true]') ? null
        : {all: [...document.querySelectorAll(arguments[0])].map(own => own.textContent)}"""
    return WebDriverWait(browser, 20, 0.01).until(lambda _: browser.execute_script(found, selector))["all"]


def ids(browser, selector):
    """Of the items named within. One whose title is its id shows that once."""
    return texts(browser, f"{selector} bdi:last-child")


def shows(browser, title):
    return WebDriverWait(browser, 20, 0.01).until(lambda _: texts(browser, "h3") == [title], f"{title} is not shown")


def search(browser, words):
    browser.find_element(By.ID, "search").send_keys(Keys.CONTROL, "a", Keys.NULL, words)
    return ids(browser, "#matches")


def press(browser, label):
    browser.find_element(By.XPATH, f"//button[text()='{label}']").click()


def fits_the_screen(browser, width):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)  # a window cannot be as narrow as a phone
    return browser.execute_script("return document.documentElement.scrollWidth") <= width
