"""Reading rows, sharing them out, and turning them into numbers that every node agrees on."""
