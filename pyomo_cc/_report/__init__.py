"""What the user gets back: records that name the components, as text, HTML and plots."""
