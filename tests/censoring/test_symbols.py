import pytest
from hypothesis import given, strategies as st

import jaxcens as jc


def counts(n, m, removals):
    return jc.Plan(n, m, removals).removals.counts.tolist()


@pytest.mark.parametrize(
    ("n", "m", "text", "expected"),
    [
        (9, 4, "middle", [0, 5, 0, 0]),
        (9, 5, "Middle", [0, 0, 4, 0, 0]),
        (9, 1, "middle", [8]),
        (9, 4, "n-m-2, 0*(m-2), 2", [3, 0, 0, 2]),
        (9, 2, "n-m-2, 0*(m-2), 2", [5, 2]),
        (9, 4, "(n − m, 0^{m−1})", [5, 0, 0, 0]),
        (9, 4, "0*m-1, N-M", [0, 0, 0, 5]),
        (9, 4, "n-2m+1, 1*(m-1)", [2, 1, 1, 1]),
        (9, 4, "n-2*m+1, 1^(m-1)", [2, 1, 1, 1]),
        (12, 4, "2*m", [2, 2, 2, 2]),
        (9, 4, "(n-m)/2, 0*(m-2), (n-m+1)//2", [2, 0, 0, 3]),
        (9, 5, "0*(ceil(m/2)-1), n-m, 0*floor(m/2)", [0, 0, 4, 0, 0]),
        (9, 3, "⌈(n-m)/4⌉, 0, n-m-2", [2, 0, 4]),
        (9, 3, "(n-m-2(m-1))*1, 2*(m-1)", [2, 2, 2]),
    ],
)
def test_a_scheme_as_papers_print_it(n, m, text, expected):
    assert counts(n, m, text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n-m, 0*m", "5 entries that sum to 5. It needs 4"),
        ("n-m-7, 0*(m-2), 7", "Neither can be negative"),
        ("(n-m)/2, 0*(m-2), (n-m)/2", "a division rounds down"),
        ("n-k, 0*(m-1)", "cannot read 'n-k'"),
        ("n/(m-4), 0*3", "cannot read"),
        ("n-m, 0*(m-1", "cannot read"),
        ("__import__('os').system('n')", "cannot read"),
        ("n, 0*(m**9**9)", "cannot read"),
        ("n-m, 0*(999999999999m)", "It needs 4"),
        ("(" * 300 + "n" + ")" * 300, "cannot read"),
    ],
)
def test_a_wrong_scheme_is_refused(text, message):
    with pytest.raises(jc.InputError, match=message):
        jc.Plan(9, 4, text)


@given(st.text("nm0123+-*/^(),{} ", max_size=20))
def test_any_text_is_a_whole_scheme_or_bad_input(text):
    try:
        found = counts(5, 2, text)
    except jc.InputError:
        return
    assert (len(found), sum(found), min(found) >= 0) == (2, 3, True)
