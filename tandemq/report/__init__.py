"""Views of results. A result holds data, and all that a person reads or sees is made here.

The folders and modules, from the top:

    views/            for each result, its blocks: an answer, key figures, tables and pictures
    page/             the web page, with its diagram, sliders and replay
    charts/           Matplotlib figures
    terminal, latex   blocks as text, and a table for a paper
    words/            measures, amounts and keys in plain words, and in the user's own
    blocks            the parts that views are made of
"""
