"""What a report opens with: the finding, error against cost, and which method to trust."""
