import json

from slicewright.model.differences import differences, listed, topology_differences


def test_places_are_matched_by_name_and_any_field_is_compared():
    link = {"source": "a", "target": "b", "bandwidth": 1}
    old = {"name": "n", "nodes": [{"id": "a", "capacity": {"cpu": 1}}, {"id": "b"}, {"id": "c"}], "links": [link]}
    nodes = [{"id": "d"}, {"id": "b"}, {"id": "a", "capacity": {"cpu": 2}}]
    new = {"name": "m", "nodes": nodes, "links": [link | {"source": "b", "target": "a", "any": ["duct"]}]}
    assert list(topology_differences(old, new)) == [
        {"change": "changed", "field": "name", "from": "n", "to": "m"},
        {"node": "a", "change": "changed", "field": "capacity.cpu", "from": 1, "to": 2},
        {"node": "c", "change": "removed", "from": {}},
        {"source": "b", "target": "a", "change": "added", "field": "any", "to": ["duct"]},
        {"node": "d", "change": "added", "to": {}},
    ]
    assert [each["field"] for each in differences({"f": [{"x": 1}]}, {"f": [{"x": 2}]})] == ["f[0].x"]


def test_a_large_upload_gives_a_bounded_list_that_counts_the_rest():
    for size in (1, 3_000):
        nodes = [{"id": f"n{number}", "note": "x" * size} for number in range(10_000)]
        fields = listed(topology_differences({}, {"nodes": nodes}))
        assert len(fields["changes"]) + fields["changes_omitted"] == 10_000
        assert len(json.dumps(fields)) < 300_000
