"""Score readings as they arrive: lines -> whole steps -> scores -> events that open and close."""
