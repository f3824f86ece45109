"""The uncertain system, references and costs."""
