"""Promotions: the deals that are listed, what past ones earned, and which to run next."""
