"""The classical policies, by decision. Build them with `fdcf_gym.make_policy`."""
