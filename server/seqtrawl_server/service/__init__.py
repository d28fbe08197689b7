"""The one path from queries to replies, which every transport takes."""
