"""Reports: each is one HTML file that needs nothing else. The dashboard shares their design."""
