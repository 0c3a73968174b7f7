from ._known_lifetimes import make_lifetimes as make_lifetimes
