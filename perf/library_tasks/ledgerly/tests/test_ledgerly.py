import ledgerly as ly


def test_amount_text():
    assert ly.parse_amount("(2,417.09)") == -241709
    assert ly.format_cents(241709, "GBP") == "£2,417.09"


def test_tax():
    assert ly.with_tax(4300, 19) == 5117
    assert ly.strip_tax(5117, 19) == 4300


def test_shares_lose_no_cents():
    assert ly.allocate(703, [2, 5]) == [201, 502]
    assert ly.split_even(11, 4) == [3, 3, 3, 2]


def test_cash_round():
    assert ly.cash_round(6418) == 6420


def test_ledger():
    books = ly.Ledger({"till": 640})
    assert books.post("till", -40) == 600
    assert books.balance("safe") == 0


def test_deadlines():
    assert ly.due_on("2022-08-09") == "2022-09-08"
    assert ly.days_overdue("2022-09-08", "2022-09-19") == 11


def test_calendar():
    assert not ly.is_workday("2022-10-08")
    assert ly.month_end("2022-11-03") == "2022-11-30"
    assert ly.shift_months("2022-08-31", 1) == "2022-09-30"


def test_lines():
    assert ly.parse_line("7 x washer @ 0.12") == ("washer", 7, 12)


def test_references():
    assert ly.make_ref(2022, 58) == "INV-2022-0058"
    assert ly.bump_ref("PO-2022-0058") == "PO-2022-0059"


def test_invoice():
    invoice = ly.Invoice([("hinge", 4, 325), ("latch", 1, 700)], tax_rate=7)
    assert invoice.subtotal() == 2000
    assert invoice.grand_total() == 2140
