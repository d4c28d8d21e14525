from numba.core import caching

from geoinv.numerics.compilation import announcing, compiled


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
