"""The worst that the followers' best responses can do to the leader. It knows only derivatives and values."""
