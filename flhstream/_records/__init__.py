"""Named, typed values to a model's inputs. Every model and adapter that takes records uses this.

`encoder.pyx` is the path of each row. The Python modules see to what is rarer or slower.
"""
