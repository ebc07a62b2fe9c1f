from hypothesis import settings

# For a longer search: pytest tests/decoders --hypothesis-profile thorough --timeout 0
settings.register_profile("thorough", settings.get_profile("steady"), max_examples=1500)
