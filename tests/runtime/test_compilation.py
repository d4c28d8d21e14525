from numba.core import caching

from geoinv.runtime.compilation import announcing, code_digest, compiled


def test_code_runs_and_says_so_where_no_cache_can_be_written(monkeypatch):
    def refuse(self):
        raise PermissionError

    def double(value):
        return 2 * value

    locator = getattr(caching, "_CacheLocator", None) or caching.CacheLocator
    monkeypatch.setattr(locator, "ensure_cache_path", refuse)
    double.__module__, said = "geoinv.errors", []
    with announcing(said.append):
        assert compiled(double)(4) == 8
    assert ["NUMBA_CACHE_DIR" in line for line in said] == [True]


def test_the_caches_key_covers_what_kernels_inline_and_their_constants(tmp_path):
    sources = {
        "kernel.py": "from geoinv.runtime.compilation import compiled\nfrom geoinv.k import SIZE",
        "inlined.py": "import numba",
        "k.py": "SIZE = 1",
        "report.py": "",
    }
    digests = []
    for changed in (None, *sources):
        for name, source in sources.items():
            (tmp_path / name).write_text(source + "\n" * (name == changed))
        digests.append(code_digest.__wrapped__(tmp_path))
    assert [digest == digests[0] for digest in digests[1:]] == [False, False, False, True]
    assert compiled(lambda: 1).py_func.__qualname__.endswith(code_digest())
