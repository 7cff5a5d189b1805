"""Learning the pole form: a few poles for the slow response, and the kernel on taps before them."""
