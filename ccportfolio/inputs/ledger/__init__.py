"""What a lender books beside the drawn amount: currencies, commitments, collateral, provisions and names."""
