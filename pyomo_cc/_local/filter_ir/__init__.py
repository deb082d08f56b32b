"""Filter inexact restoration (Silva and Monteiro, 2009)."""
