"""The mill from its oxide balance: chemistry, raw mix, scenarios and the plant itself."""
