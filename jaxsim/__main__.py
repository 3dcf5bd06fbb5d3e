"""`python -m jaxsim`."""

from jaxsim.cli import main

main()
