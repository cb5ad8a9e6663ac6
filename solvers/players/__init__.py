"""What a block of players knows of the game, which is all that a method's update may see."""
