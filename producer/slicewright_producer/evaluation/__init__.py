"""The evaluation of Luu, Kerboeuf and Kieffer (arXiv:2006.01104), run on this planner."""
