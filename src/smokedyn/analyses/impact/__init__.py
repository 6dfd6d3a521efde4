"""What does a scenario change, against its baseline?"""
