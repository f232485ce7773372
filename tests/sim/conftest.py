import pytest

from tests.systems import log_of


@pytest.fixture(params=["compiled", "simpy"])
def engine(request):
    return request.param


@pytest.fixture
def at(tmp_path):
    def trace(*times, sizes=None, classes=None):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.txt"
        if classes:
            path.write_text("t,zone\n" + "".join(map("{},{}\n".format, times, classes)))
            columns = {"column": "t", "class_column": "zone"}
            return {"kind": "trace", "file": path, "holds": "times", **columns}
        if sizes:
            path.write_text("t,kg\n" + "".join(map("{},{}\n".format, times, sizes)))
            columns = {"column": "t", "size_column": "kg"}
            return {"kind": "trace", "file": path, "holds": "times", **columns}
        path.write_text("\n".join(map(str, times)))
        return {"kind": "trace", "file": path, "holds": "times"}

    return trace


@pytest.fixture
def story(engine):
    def run(scenario, **options):
        log = log_of(scenario, engine=engine, **options)

        def rows(event, stage=None, column="customer"):
            chosen = log[(log.event == event) & (log.stage == (stage or log.stage))]
            return list(zip(chosen.time, chosen[column], strict=True))

        return rows

    return run
