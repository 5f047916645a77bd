"""The experiments of Lu, Feng, Lin and Yan (AAAI 2018), done again. See docs/paper.md."""
