from pages import PAGES, code, needs_sionna, run


def test_the_code_of_the_pages_that_need_sionna_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [run(page) for page in PAGES if needs_sionna(code(page, "python"))]
