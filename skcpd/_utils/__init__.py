"""What every package needs of Python, scikit-learn and joblib."""
