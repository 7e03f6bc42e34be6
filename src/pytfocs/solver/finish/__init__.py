class Finisher:
    active = False

    def __init__(s, *a):
        pass

    def polishes(s, p):
        return False

    def consider(s, p):
        pass

    def next_point(s):
        return None

    def credit(s, m):
        return m
