"""What only the run folders of earlier releases need."""

#: Releases cut about one sample in twenty otherwise, where two diagonals tie. Computed again, its
#: numbers may then differ by up to this share of their size.
CUT_SLACK = 0.02
