"""The engine that drives an analog machine, and refines its inexact readings until they can be certified."""
