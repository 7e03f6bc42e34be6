"""Random problems, solved by pytfocs and judged against Clarabel. See docs/trust.md."""
