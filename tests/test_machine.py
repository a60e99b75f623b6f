import pytest

from mux_graphdb.machine import group_limits


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step\n", {"job/memory.max": "1000", "job/step/memory.max": "max", "other/memory.max": "1"}),
        ("0::/\n", {"memory.max": "1000\n"}),
        ("5:cpu:/job\n4:memory:/job\n0::/\n", {"memory/job/memory.limit_in_bytes": "1000"}),
        ("4:memory:/seen/from/outside\n", {"memory/memory.limit_in_bytes": "1000"}),
    ],
)
def test_the_limit_of_a_container_or_a_batch_job_is_found(write, tmp_path, membership, files):
    for name, text in files.items():
        write(f"groups/{name}", text)
    assert group_limits(write("membership", membership), tmp_path / "groups") == [1000]
