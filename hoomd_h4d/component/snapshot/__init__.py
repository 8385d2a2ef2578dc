"""Between HOOMD-blue's particles and the method's bodies, as N changes."""
