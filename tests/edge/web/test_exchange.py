import pytest

from sunahead.web.exchange import MAX_REQUEST_BYTES, HttpResponse, answer

REQUEST = b"GET /api/status?x=1 HTTP/1.1\r\nHost: pi\r\n\r\n"


def echo(path):
    return HttpResponse(path.encode(), "text/plain")


def test_a_request_is_answered_once_it_is_whole_whatever_follows():
    assert not any(answer(REQUEST[:length], echo) for length in range(len(REQUEST)))
    assert answer(REQUEST, echo) == answer(REQUEST + REQUEST, echo) == [echo("/api/status").head, b"/api/status"]


def test_head_has_the_headers_of_get_and_no_body():
    assert answer(REQUEST.replace(b"GET", b"HEAD"), echo) == answer(REQUEST, echo)[:1]


@pytest.mark.parametrize(("target", "path"), [(b"http://pi:8080/a", b"/a"), (b"http://pi", b"/"), (b"/?/a", b"/")])
def test_the_path_is_taken_from_any_form_of_target(target, path):
    assert answer(b"GET %b HTTP/1.0\n\n" % target, echo)[1] == path


@pytest.mark.parametrize(
    ("received", "status"),
    [
        (b"POST / HTTP/1.1\r\n\r\n", b"405"),
        (b"get / HTTP/1.1\r\n\r\n", b"405"),
        (b"GET /\r\n", b"400"),
        (b"GET /\xff HTTP/1.1\r\n\r\n", b"400"),
        (b"\x16\x03\x01\x02\x00\n", b"400"),
        (b"GET /" + b"a" * MAX_REQUEST_BYTES, b"431"),
        (b"GET / HTTP/1.1\r\nA: " + b"a" * MAX_REQUEST_BYTES + b"\r\n\r\n", b"431"),
    ],
    ids=range(7),
)
def test_a_wrong_request_is_refused(received, status):
    assert answer(received, echo)[0].split()[1] == status
