import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_array

from slicewright.model.errors import InputError
from slicewright.model.templates import parse_request
from slicewright.offline import size
from slicewright.planning.sizing.site_users import MASS
from slicewright.planning.sizing.sized_sites import SizedSites
from tests.planning.sites.support import asked, draw_users, law, mobile

LUMPY = {"distribution": "pmf", "counts": [0, 8, 30, 200], "probabilities": [0.2, 0.5, 0.29, 0.01]}
TOTALS = [{"distribution": "poisson", "mean": 90}, {"distribution": "binomial", "n": 400, "p": 0.3}, 50.0, LUMPY]
OWN = {"a": LUMPY, "b": {"distribution": "poisson", "mean": 40}, "c": 12, "d": LUMPY}
REQUESTS = [asked(total, sites={"shares": {"a": 5, "b": 1, "c": 2, "d": 0}}) for total in TOTALS] + [
    asked(None, sites={"users": OWN, "correlation": correlation}) for correlation in (0, 0.5, 0.99, None)
]


@pytest.mark.parametrize("request_", REQUESTS)
def test_the_users_at_a_set_of_sites_are_never_understated_and_seldom_far_overstated(request_):
    sets = np.array([[1, 0, 0, 0], [1, 1, 1, 1], [0, 1, 1, 0], [0.3, 1, 0, 0.5], [0.25, 0, 0, 0]])
    rows = SizedSites.among(request_, tuple("abcd")).users.at(csr_array(sets))
    drawn = draw_users(request_, "abcd", 100_000, np.random.default_rng(1)) @ sets.T
    for row, sample in zip(rows, drawn.T, strict=True):
        for risk in (0.3, 0.05, 0.002):
            count = row[np.searchsorted(np.cumsum(MASS), 1 - risk)]
            assert (sample > count + 1e-9).mean() <= risk + 4 * np.sqrt(risk / len(sample))
        assert count <= 1.5 * np.quantile(sample, 0.999) + 2


@pytest.mark.parametrize("promise", [0.9, 0.99999, 1 - 1e-9])
@pytest.mark.parametrize("rho", [0, 0.3, 1])
def test_a_cell_keeps_the_promise_by_exact_arithmetic_with_little_to_spare(promise, rho):
    fields = mobile(
        900, success_probability=promise, user_correlation=rho, sites={"shares": {"a": 1, "b": 2}}, links=[]
    )
    request = parse_request({"id": "s", **fields, "functions": fields["functions"][:1]})
    sized = SizedSites.among(request, ("a", "b"))
    for instances, stated, mean in zip(sized.own, sized.own_failure, (300, 600), strict=True):
        users = np.arange(1, 2000)
        demand = stats.norm(users * 0.01, 0.003 * np.sqrt(users * (1 + (users - 1) * rho)))
        failure, with_less = (
            stats.poisson.pmf(users, mean) @ demand.sf(0.02 * n) for n in (instances, 0.985 * instances)
        )
        assert failure <= stated <= 1 - promise < with_less


def test_independent_sites_keep_five_nines_by_exact_convolution():
    names = [f"s{index}" for index in range(12)]
    request = asked(None, sites={"users": dict.fromkeys(names, LUMPY), "correlation": 0})
    (row,) = SizedSites.among(request, tuple(names)).users.at(csr_array(np.ones((1, 12))))
    exact = np.ones(1)
    for name in names:
        exact = np.convolve(exact, law(request.sites.users[name]).pmf(np.arange(201)))
    for count, beyond in zip(row, MASS[::-1].cumsum()[::-1] - MASS, strict=True):
        assert exact[int(count) + 1 :].sum() <= beyond * 1.001 + 1e-16


def test_size_needs_no_network_for_sites_that_are_named():
    assert size(mobile(sites={"shares": {"a": 1, "b": 1}})).copies > size(mobile(sites={"shares": {"a": 1}})).copies
    with pytest.raises(InputError, match=r"sites: .*need a network"):
        size(mobile())


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"area": {"center": {"latitude": 1, "longitude": 1}, "radius_km": 1}}, "use sites.area"),
        ({"coverage": {"function": "ran", "label": "zone", "shares": {"x": 1}}}, "use sites.shares"),
        ({"survives": "link"}, "cannot be used with survives"),
        ({"branching": "split"}, "cannot be used with branching"),
        ({"sites": {}}, "needs one of"),
        ({"sites": {"shares": {"a": 1}, "node_labels": {"x": "y"}}}, "give only one"),
        ({"sites": {"shares": {"a": 0}}}, "must not all be 0"),
        ({"sites": {"shares": {"a": 1}, "correlation": 0.5}}, "give sites.users"),
        ({"sites": {"users": {"a": 1}}}, "users: cannot be used with sites.users"),
        ({"sites": {"shares": {"a": 1}, "function": "rna"}}, "unknown function 'rna'"),
        ({"functions": mobile()["functions"][1:], "links": []}, "sites.function: is required"),
        ({"sites": {"shares": dict.fromkeys(map(str, range(5001)), 1)}}, "5,?000"),
    ],
)
def test_what_cannot_go_together_is_refused_with_advice(fields, message):
    with pytest.raises(InputError, match=message):
        asked(**fields)


def test_sites_with_their_own_users_replace_those_of_a_template():
    request = parse_request({"id": "s", "template": "hd-video", "sites": {"users": {"a": 3, "b": 4}}})
    assert (request.users, request.mean_users) == (None, 7)
