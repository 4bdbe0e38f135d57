from cclp_spark.lists.reasons import NUMBER_OF, in_words


def test_every_fact_is_put_in_words_as_python_would(spark):
    cases = [(fact, count) for fact in NUMBER_OF for count in (0, 1, 2, 999, 1000, 1_234_567)]
    rows = spark.createDataFrame([(NUMBER_OF[f], n, "a {s} hat") for f, n in cases], "fact byte, count int, via string")
    expected = [fact.value.format(n=f"{count:,}", s="s" * (count != 1), via="a {s} hat") for fact, count in cases]
    assert [row[0] for row in rows.select(in_words()).collect()] == expected
