import time

from venuebus.testing import eventually

TOKEN = "correct-horse-battery"
TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"
TEXT = "<img src=x onerror=alert(1)><b>余额不足</b> Недостаточно средств &amp;"
PRICE = "12345678901234567890.10"


def style(selector, name):
    return f"getComputedStyle(document.querySelector('{selector}')).{name}"


async def test_venue_text_and_numbers_are_shown_exactly(venue, console, page):
    await venue.status(
        "degraded",
        reason=TEXT,
        alerts=[{"code": "lag", "message": "a\u202eb"}],
        components=[{"name": "线路", "state": "down", "details": {"why": TEXT}}, {"name": "sound", "state": "up"}],
        counters=[{"name": "bytes", "value": 2**63 - 1}],
    )
    await venue.quote("<i>铜</i>", bid=PRICE)
    await venue.book("<i>铜</i>", asks=[{"price": PRICE, "size": "3"}])
    await venue.order("calm", "open")
    await venue.order("doubt", "pending")
    await venue.order("doubt", "unknown", reason=TEXT, traceparent=f"00-{TRACE}-00f067aa0ba902b7-01")
    await venue.prices(cu2012=PRICE)
    await venue.file(TEXT)
    await venue.fault("garbled", excerpt=TEXT)
    await console.board(lambda board: board["orders"]["unknown"])
    await page.open(console.url)
    for panel in ("sources", "source", "orders", "history", "faults"):
        await page.shows(f"#{panel}", TEXT)
    for panel in ("quotes", "book", "settlements"):
        await page.shows(f"#{panel}", PRICE)
    await page.shows("#quotes", "<i>铜</i>")
    await page.shows("#source", "9223372036854775807")
    await page.shows("#source", "a\\u202eb")
    await page.shows("#history", TRACE)
    await page.shows("#history", "pending")
    assert await page.run("document.querySelectorAll('main :is(img, b, i)').length") == 0
    assert all(url.startswith(console.url) for url in page.requested)

    assert "1 unknown order" in await page.run("document.title")
    assert await page.text("#orders tbody tr:first-child .doubt") == "UNKNOWN"
    assert await page.run(style("#orders .doubt", "backgroundColor")) == "rgb(185, 31, 31)"
    await venue.order("doubt", "filled", fill={"quantity": "2", "price": "7.50"})
    await page.shows("#history", "+2 @ 7.50")
    await page.click("#settlements .list tbody tr")
    await page.shows("#settlements", "ab" * 32)
    await page.shows("#settlements", TEXT)

    details = style("#source .parts tbody tr:last-child .rest", "whiteSpace")
    assert await page.run(details) == "nowrap"
    await page.click("#source .parts tbody tr:last-child")
    await page.shows("#source [aria-current]", "sound")
    assert await page.run(details) == "normal"

    await page.resize(400, 800)
    assert await page.run("document.documentElement.scrollWidth") <= 400


async def test_updates_keep_the_selection_the_scroll_and_the_alignment(venue, console, page):
    for number in range(10, 70):
        await venue.quote(f"S{number}", bid="1.5" if number % 2 else "100.125")
    await venue.book("S40", bids=[{"price": "77"}])
    await page.open(console.url)
    await page.shows("#quotes", "60 symbols")
    await page.run("""
        window.row = document.querySelector('[data-key="alpha.S40"]');
        row.click();
        row.scrollIntoView({block: "center"});
        getSelection().selectAllChildren(row.cells[1]);
    """)
    await page.shows("#book", "77")
    top = await page.run("row.getBoundingClientRect().top")
    await venue.quote("S40", bid="42.25")
    await venue.quote("A", bid="1.0")
    await page.shows("#quotes", "61 symbols")
    await page.shows("#quotes [aria-current]", "42.25")
    assert await page.run("[getSelection().toString().trim(), row.getBoundingClientRect().top]") == ["S40", top]
    points = await page.run("""
        [...document.querySelectorAll("#quotes td.buy")].map(({firstChild: text}) => {
            const range = new Range();
            range.setStart(text, text.data.indexOf("."));
            return range.getBoundingClientRect().left;
        })
    """)
    assert max(points) - min(points) < 1
    await page.type("#filter", "s4")
    await page.shows("#quotes", "10 symbols")


async def test_stale_prices_and_each_lost_connection_are_plain_to_see(bridge, venue, console, start_console, page):
    struck = style("#quotes td.buy", "textDecorationLine")

    async def live():
        await venue.quote("AB", bid="1")
        return await page.text("#quotes td.buy") and await page.run(struck) == "none" and not await page.text("#banner")

    await page.open(console.url)
    await eventually(live)
    await venue.status(ts_expires=time.time_ns())
    await page.shows("#quotes", "the source is down")
    await page.shows("#verdict", "1 down")
    assert await page.run(struck) == "line-through"
    await venue.status()
    await eventually(live)

    await bridge.nats.stop()
    await page.shows("#banner", "no connection to NATS")
    await page.shows("#sources", "unknown")
    assert await page.run(struck) == "line-through"
    await bridge.nats.start()
    await page.shows("#quotes", "from before an interruption")
    await eventually(live)

    await console.running.stop()
    await page.shows("#banner", "The console does not answer")
    assert await page.run(f"[document.title, {struck}]") == ["console lost – venuebus", "line-through"]
    await start_console(console.port)
    await eventually(live)


async def test_the_token_is_asked_for_and_leaves_the_address_bar(venue, start_console, page):
    console = await start_console(token=TOKEN)
    await page.open(console.url)
    await page.shows("#login", "needs its token")
    await page.type("#token", "неверно")
    await page.click("#login button")
    await page.shows("#login", "not right")
    await page.type("#token", TOKEN)
    await page.click("#login button")
    await page.shows("#sources", "alpha")

    await page.run("sessionStorage.clear()")
    await page.shows("#login", "needs its token")
    await page.open("about:blank")
    await page.open(f"{console.url}#token={TOKEN}")
    await page.shows("#sources", "alpha")
    assert await page.run("location.href") == console.url
    assert not any(TOKEN in url for url in page.requested)
