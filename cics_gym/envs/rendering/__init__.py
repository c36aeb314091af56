"""What is known in an episode, as text or as a picture. No view shows a hidden draw or a solved quantity."""
