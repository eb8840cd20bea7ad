"""The classical policies, one file each. Internal: build them with `fdcf_gym.make_policy`."""
