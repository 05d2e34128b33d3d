"""From a specification and its data to a fitted model. Every public function takes this one way."""
