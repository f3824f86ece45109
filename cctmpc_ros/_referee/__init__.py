"""The referee: whole random scenarios, against a plant that shares no code with the model."""
